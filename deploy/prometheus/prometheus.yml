global:
  scrape_interval: 15s
rule_files: [rules.yml]
scrape_configs:
  - job_name: forecaster
    dns_sd_configs:
      - {names: [worker, second-worker], type: A, port: 9464}
  - job_name: forecaster-notifier
    dns_sd_configs:
      - {names: [notifier], type: A, port: 9464}
  - job_name: forecaster-follower
    dns_sd_configs:
      - {names: [follower], type: A, port: 9464}
