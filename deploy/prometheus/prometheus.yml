# Alerts and dashboards need this job's name, and a `site` label that differs for each daemon.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ies-dispatch
    static_configs:
      - targets: ["daemon:9750"]
        labels: {site: demo}
    metric_relabel_configs:
      # ies_info names the site too.
      - {action: labeldrop, regex: exported_site}
