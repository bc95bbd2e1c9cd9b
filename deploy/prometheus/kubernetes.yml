# For a Prometheus inside the cluster: finds every site, and names it after its namespace.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ies-dispatch
    kubernetes_sd_configs:
      - role: pod
        selectors:
          - {role: pod, label: app.kubernetes.io/name=ies-dispatch}
    relabel_configs:
      - {source_labels: [__meta_kubernetes_namespace], target_label: site}
      # Not the pod's address, so that a series goes on across a restart.
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
    metric_relabel_configs:
      - {action: labeldrop, regex: exported_site}
