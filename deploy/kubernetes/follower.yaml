# Set the image, the brokers and the source. The secret is that of forecaster.yaml, which may also hold
# FORECASTER_DISCOURSE_API_KEY. Give the workers FORECASTER_TITLES=true to show titles and links.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: forecaster-follower
spec:
  replicas: 1  # a second would stand by
  selector:
    matchLabels: {app: forecaster-follower}
  template:
    metadata:
      labels: {app: forecaster-follower}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: follower
          image: forecaster:0.4.0
          args: [follow, hackernews]  # or bluesky, or discourse with FORECASTER_URL
          env:
            - {name: FORECASTER_BROKERS, value: "kafka:9092"}
          envFrom:
            - secretRef: {name: forecaster}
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
            requests: {cpu: 200m, memory: 256Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
