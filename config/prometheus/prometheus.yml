global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # WalkkvDown, in alerts.yml, looks for this name.
  - job_name: walkkv
    # For a server with --tls-cert, add `scheme: https`.
    authorization:
      credentials_file: /run/secrets/walkkv-read-token
    static_configs:
      - targets: ["walkkv:7420"]
