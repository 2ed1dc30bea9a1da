apiVersion: 1
providers:
  - name: guidewatch
    type: file
    options: {path: /dashboards}
