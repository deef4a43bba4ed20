global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  # The rules and dashboards look for this name.
  - job_name: fundwarden
    authorization:
      credentials_file: /var/lib/fundwarden/scrape/token
    static_configs:
      - targets: ["worker-1:8080", "worker-2:8080"]
