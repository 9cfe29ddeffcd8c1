global:
  # Grafana's data source states the same interval.
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: hubbub
    # Paths are from this file's folder. Mount one of targets/ there as targets.yml.
    file_sd_configs:
      - files: [targets.yml]
