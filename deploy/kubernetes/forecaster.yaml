# Set the image and the brokers, then give the Redis URL as a secret:
#   kubectl create secret generic forecaster --from-literal=FORECASTER_REDIS=rediss://:PASSWORD@HOST:6379
apiVersion: apps/v1
kind: Deployment
metadata:
  name: forecaster
spec:
  replicas: 2
  selector:
    matchLabels: {app: forecaster}
  template:
    metadata:
      labels: {app: forecaster}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      # The Service's name would otherwise fill the environment with FORECASTER_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: forecaster:0.4.0
          env:
            - {name: FORECASTER_BROKERS, value: "kafka:9092"}
            - {name: FORECASTER_ALERTS, value: default}  # or the path of your own rules, mounted from a ConfigMap
            - {name: FORECASTER_MAX_ALERT_AGE, value: 1h}
            - {name: FORECASTER_MIN_CHANGE, value: 35%}
            - {name: FORECASTER_LEARN, value: "false"}  # the deployment below does it
          envFrom:
            - secretRef: {name: forecaster}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: forecaster-learner
spec:
  replicas: 1
  selector:
    matchLabels: {app: forecaster-learner}
  template:
    metadata:
      labels: {app: forecaster-learner}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: learner  # it has no port, and ends by itself if it hangs; the workers report on it
          image: forecaster:0.4.0
          args: [learn]
          envFrom:
            - secretRef: {name: forecaster}
          resources:
            requests: {cpu: 100m, memory: 640Mi}
            limits: {cpu: "1", memory: 640Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: forecaster
spec:
  selector: {app: forecaster}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: forecaster
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: forecaster}
