global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files:
  - /prometheus/rules.yaml
scrape_configs:
  - job_name: lengthmax
    static_configs:
      - targets: ["lengthmax:8051"]
