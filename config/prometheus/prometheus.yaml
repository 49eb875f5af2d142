global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: reseq
    static_configs:
      - targets: ["reseq:9464"]
