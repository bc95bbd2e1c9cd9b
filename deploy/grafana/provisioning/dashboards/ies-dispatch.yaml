apiVersion: 1
providers:
  - name: ies-dispatch
    folder: ies-dispatch
    type: file
    options:
      path: /etc/grafana/dashboards
