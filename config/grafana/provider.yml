apiVersion: 1
providers:
  - name: walkkv
    type: file
    options:
      path: /etc/grafana/dashboards
