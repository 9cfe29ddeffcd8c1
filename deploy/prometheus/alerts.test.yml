# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - name: One of two providers stops
    interval: 1m
    input_series:
      - {series: 'up{job="hubbub", instance="a"}', values: 1x20}
      - {series: 'up{job="hubbub", instance="b"}', values: 1x9 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: ProviderDown, exp_alerts: []}
      - eval_time: 15m
        alertname: ProviderDown
        exp_alerts:
          - exp_labels: {job: hubbub, instance: b, severity: critical}
            exp_annotations: &ProviderDown
              summary: A provider does not answer Prometheus.
              runbook: docs/monitoring.md#providerdown

  - name: No provider is configured
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x20}
    alert_rule_test:
      - eval_time: 5m
        alertname: ProviderDown
        exp_alerts:
          - exp_labels: {job: hubbub, severity: critical}
            exp_annotations: *ProviderDown

  - name: The leader loses the broker, and a standby never had it
    interval: 1m
    input_series:
      - {series: 'hubbub_broker_connected{instance="a"}', values: 1x9 0x10}
      - {series: 'hubbub_leader{instance="a"}', values: 1x20}
      - {series: 'hubbub_broker_connected{instance="b"}', values: 0x20}
      - {series: 'hubbub_leader{instance="b"}', values: 0x20}
      - {series: 'hubbub_broker_shared{instance="b"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: BrokerLost, exp_alerts: []}
      - eval_time: 15m
        alertname: BrokerLost
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: &BrokerLost
              summary: A provider cannot reach the broker.
              runbook: docs/monitoring.md#brokerlost

  - name: A provider that shares the traffic loses the broker
    interval: 1m
    input_series:
      - {series: 'hubbub_broker_connected{instance="b"}', values: 0x20}
      - {series: 'hubbub_leader{instance="b"}', values: 0x20}
      - {series: 'hubbub_broker_shared{instance="b"}', values: 1x20}
    alert_rule_test:
      - eval_time: 5m
        alertname: BrokerLost
        exp_alerts:
          - exp_labels: {instance: b, severity: critical}
            exp_annotations: *BrokerLost

  - name: The store goes away
    interval: 1m
    input_series:
      - {series: 'hubbub_store_available{instance="a"}', values: 1x9 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: StoreUnavailable, exp_alerts: []}
      - eval_time: 15m
        alertname: StoreUnavailable
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: &StoreUnavailable
              summary: A provider cannot write to the store.
              runbook: docs/monitoring.md#storeunavailable

  - name: The clock is put back by three days
    interval: 1m
    input_series:
      - {series: 'hubbub_clock_error_seconds{instance="a"}', values: 0x9 259200x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: ClockWrong, exp_alerts: []}
      - eval_time: 15m
        alertname: ClockWrong
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: &ClockWrong
              summary: The machine's clock and the trial's disagree.
              runbook: docs/monitoring.md#clockwrong

  - name: One close is on time and the next never comes, while another provider lags
    interval: 1m
    input_series:
      - {series: 'hubbub_last_close_timestamp_seconds{instance="a"}', values: 0x59 3600x80}
      - {series: 'hubbub_last_close_timestamp_seconds{instance="b"}', values: 0x140}
      - {series: 'hubbub_slot_length_seconds{instance="a"}', values: 3600x140}
      - {series: 'hubbub_slot_length_seconds{instance="b"}', values: 3600x140}
    alert_rule_test:
      - {eval_time: 115m, alertname: SlotOverdue, exp_alerts: []}
      - eval_time: 130m
        alertname: SlotOverdue
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: &SlotOverdue
              summary: The slot has ended, and no quotas have been given for the next.
              runbook: docs/monitoring.md#slotoverdue

  - name: Readings stop, and an idle standby does not count
    interval: 1m
    input_series:
      - {series: 'hubbub_readings_total{instance="a", outcome="accepted"}', values: 0+60x60 3600x60}
      - {series: 'hubbub_readings_total{instance="b", outcome="accepted"}', values: 0x120}
      - {series: 'hubbub_enrolled_users{instance="a"}', values: 5x120}
    alert_rule_test:
      - {eval_time: 55m, alertname: ReadingsStopped, exp_alerts: []}
      - {eval_time: 80m, alertname: ReadingsStopped, exp_alerts: []}
      - eval_time: 95m
        alertname: ReadingsStopped
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: &ReadingsStopped
              summary: No reading has been stored for half an hour.
              runbook: docs/monitoring.md#readingsstopped

  - name: Nobody is enrolled yet
    interval: 1m
    input_series:
      - {series: 'hubbub_readings_total{instance="a", outcome="accepted"}', values: 0x60}
      - {series: 'hubbub_enrolled_users{instance="a"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 55m, alertname: ReadingsStopped, exp_alerts: []}

  - name: Half are rejected
    interval: 1m
    input_series:
      - {series: 'hubbub_readings_total{instance="a", outcome="accepted"}', values: 0+60x60}
      - {series: 'hubbub_readings_total{instance="a", outcome="no_fix"}', values: 0+60x60}
      - {series: 'hubbub_readings_total{instance="a", outcome="duplicate"}', values: 0+6000x60}
    alert_rule_test:
      - {eval_time: 10m, alertname: RejectsHigh, exp_alerts: []}
      - eval_time: 30m
        alertname: RejectsHigh
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: &RejectsHigh
              summary: More than a quarter of the readings are rejected.
              runbook: docs/monitoring.md#rejectshigh

  - name: One provider rejects all of its few, and duplicates are no rejects
    interval: 1m
    input_series:
      - {series: 'hubbub_readings_total{instance="a", outcome="accepted"}', values: 0+600x60}
      - {series: 'hubbub_readings_total{instance="b", outcome="no_fix"}', values: 0+60x60}
      - {series: 'hubbub_readings_total{instance="a", outcome="duplicate"}', values: 0+6000x60}
    alert_rule_test:
      - {eval_time: 40m, alertname: RejectsHigh, exp_alerts: []}

  - name: A handful of rejects at night
    interval: 1m
    input_series:
      - {series: 'hubbub_readings_total{instance="a", outcome="accepted"}', values: 0x60}
      - {series: 'hubbub_readings_total{instance="a", outcome="no_fix"}', values: 0+1x60}
    alert_rule_test:
      - {eval_time: 40m, alertname: RejectsHigh, exp_alerts: []}

  - name: 9% of many are left over, with alpha 5% in each of two providers
    interval: 1m
    input_series:
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="true"}', values: 0+9x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="false"}', values: 0+91x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="a"}', values: 0.05x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="b"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="(everyone)", instance="a", scheme="itf-ccp"}', values: 1x90}
    alert_rule_test:
      - {eval_time: 30m, alertname: OverProvisioned, exp_alerts: []}
      - eval_time: 85m
        alertname: OverProvisioned
        exp_alerts:
          - exp_labels: {severity: warning, arm: (everyone)}
            exp_annotations: &OverProvisioned
              summary: More quotas are left partly unused than alpha allows.
              runbook: docs/monitoring.md#overprovisioned

  - name: 4% of many are left over
    interval: 1m
    input_series:
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="true"}', values: 0+4x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="false"}', values: 0+96x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="a"}', values: 0.05x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="b"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="(everyone)", instance="a", scheme="itf-ccp"}', values: 1x90}
    alert_rule_test:
      - {eval_time: 85m, alertname: OverProvisioned, exp_alerts: []}

  - name: Two of ten are left over, which may be chance
    interval: 1m
    input_series:
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="true"}', values: 0 2x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="false"}', values: 0 8x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="a"}', values: 0.05x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="b"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="(everyone)", instance="a", scheme="itf-ccp"}', values: 1x90}
    alert_rule_test:
      - {eval_time: 85m, alertname: OverProvisioned, exp_alerts: []}

  - name: Other schemes promise nothing about alpha
    interval: 1m
    input_series:
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="true"}', values: 0+50x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="(everyone)", instance="a", left_over="false"}', values: 0+50x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="a"}', values: 0.05x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="(everyone)", instance="b"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="(everyone)", instance="a", scheme="ea"}', values: 1x90}
    alert_rule_test:
      - {eval_time: 85m, alertname: OverProvisioned, exp_alerts: []}

  - name: Each arm is judged by its own scheme and alpha
    interval: 1m
    input_series:
      - {series: 'hubbub_arm_spent_quotas_total{arm="strict", left_over="true"}', values: 0+20x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="strict", left_over="false"}', values: 0+80x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="strict"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="strict", scheme="itf-ccp"}', values: 1x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="loose", left_over="true"}', values: 0+20x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="loose", left_over="false"}', values: 0+80x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="loose"}', values: 0.3x90}
      - {series: 'hubbub_arm_scheme_info{arm="loose", scheme="itf-ccp"}', values: 1x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="equal", left_over="true"}', values: 0+50x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="equal", left_over="false"}', values: 0+50x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="equal"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="equal", scheme="ea"}', values: 1x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="control", left_over="true"}', values: 0+0x90}
      - {series: 'hubbub_arm_spent_quotas_total{arm="control", left_over="false"}', values: 0+0x90}
      - {series: 'hubbub_arm_alpha_ratio{arm="control"}', values: 0.05x90}
      - {series: 'hubbub_arm_scheme_info{arm="control", scheme="open"}', values: 1x90}
    alert_rule_test:
      - eval_time: 85m
        alertname: OverProvisioned
        exp_alerts:
          - exp_labels: {severity: warning, arm: strict}
            exp_annotations: *OverProvisioned

  - name: The disk is nearly full
    interval: 1m
    input_series:
      - {series: 'hubbub_disk_free_bytes{instance="a"}', values: 900x120}
      - {series: 'hubbub_disk_size_bytes{instance="a"}', values: 10000x120}
    alert_rule_test:
      - {eval_time: 10m, alertname: DiskFilling, exp_alerts: []}
      - eval_time: 20m
        alertname: DiskFilling
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: &DiskFilling
              summary: The trial's disk is nine tenths full, or will be full within two days.
              runbook: docs/monitoring.md#diskfilling

  - name: The disk will be full in a day
    interval: 1m
    input_series:
      - {series: 'hubbub_disk_free_bytes{instance="a"}', values: 8000-5x120}
      - {series: 'hubbub_disk_size_bytes{instance="a"}', values: 10000x120}
    alert_rule_test:
      - {eval_time: 50m, alertname: DiskFilling, exp_alerts: []}
      - eval_time: 90m
        alertname: DiskFilling
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: *DiskFilling

  - name: The disk will last five days
    interval: 1m
    input_series:
      - {series: 'hubbub_disk_free_bytes{instance="a"}', values: 8000-1x120}
      - {series: 'hubbub_disk_size_bytes{instance="a"}', values: 10000x120}
    alert_rule_test:
      - {eval_time: 110m, alertname: DiskFilling, exp_alerts: []}

  - name: Two stations fall silent, as two providers both say, and then come back
    interval: 1m
    input_series:
      - {series: 'hubbub_silent_stations{instance="a"}', values: 0x5 2x20 0x10}
      - {series: 'hubbub_silent_stations{instance="b"}', values: 0x5 2x20 0x10}
    alert_rule_test:
      - {eval_time: 8m, alertname: StationsSilent, exp_alerts: []}
      - eval_time: 20m
        alertname: StationsSilent
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: &StationsSilent
              summary: "Stations that have sent nothing for a day: 2."
              runbook: docs/monitoring.md#stationssilent
      - {eval_time: 35m, alertname: StationsSilent, exp_alerts: []}

  - name: A check finds a fault, which is then mended
    interval: 1m
    input_series:
      - series: 'hubbub_problem{check="disk", level="fault", cause="it is full", cure="make room"}'
        values: 1x12 stale
    alert_rule_test:
      - eval_time: 10m
        alertname: ProblemFound
        exp_alerts:
          - exp_labels:
              {check: disk, level: fault, cause: it is full, cure: make room, severity: critical}
            exp_annotations: &ProblemFound
              summary: "disk: it is full"
              cure: make room
              runbook: docs/monitoring.md#problemfound
      - {eval_time: 15m, alertname: ProblemFound, exp_alerts: []}
