apiVersion: 1
providers:
  - {name: fundwarden, type: file, options: {path: /etc/grafana/dashboards}}
