# Set the image and the brokers, then give the receivers as a secret, with spaces between them:
#   kubectl create secret generic forecaster-notifier --from-literal=FORECASTER_TO=team=slack://A/B/C
apiVersion: apps/v1
kind: Deployment
metadata:
  name: forecaster-notifier
spec:
  replicas: 1
  selector:
    matchLabels: {app: forecaster-notifier}
  template:
    metadata:
      labels: {app: forecaster-notifier}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: notifier
          image: forecaster:0.4.0
          args: [notify]
          env:
            - {name: FORECASTER_BROKERS, value: "kafka:9092"}
          envFrom:
            - secretRef: {name: forecaster-notifier}
          ports:
            - {name: http, containerPort: 9464}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 256Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
