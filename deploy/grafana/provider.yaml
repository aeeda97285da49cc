apiVersion: 1
providers:
  - name: forecaster
    type: file
    options: {path: /etc/grafana/dashboards}
