apiVersion: 1
providers:
  - name: Hubbub
    type: file
    folder: Hubbub
    options:
      path: /etc/grafana/dashboards
