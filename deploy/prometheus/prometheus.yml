global:
  scrape_interval: 5s

scrape_configs:
  - job_name: fundwarden
    authorization:
      credentials_file: /var/lib/fundwarden/scrape/token
    static_configs:
      - targets: ["worker-1:8080", "worker-2:8080"]
