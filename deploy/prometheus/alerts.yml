# Counters are each provider's own, so they are summed. Gauges of the slot and the store are the
# same in every provider, so the largest is taken. alerts.test.yml has the tests.
groups:
  - name: hubbub
    rules:
      - alert: ProviderDown
        expr: up{job="hubbub"} == 0 or absent(up{job="hubbub"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A provider does not answer Prometheus.
          runbook: docs/monitoring.md#providerdown

      # A provider that stands by is not connected, and that is no fault.
      - alert: BrokerLost
        expr: hubbub_broker_connected == 0 and (hubbub_leader == 1 or hubbub_broker_shared == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A provider cannot reach the broker.
          runbook: docs/monitoring.md#brokerlost

      - alert: StoreUnavailable
        expr: hubbub_store_available == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A provider cannot write to the store.
          runbook: docs/monitoring.md#storeunavailable

      - alert: ClockWrong
        expr: hubbub_clock_error_seconds > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The machine's clock and the trial's disagree.
          runbook: docs/monitoring.md#clockwrong

      - alert: SlotOverdue
        expr: >
          time() - max(hubbub_last_close_timestamp_seconds) - max(hubbub_slot_length_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The slot has ended, and no quotas have been given for the next.
          runbook: docs/monitoring.md#slotoverdue

      - alert: ReadingsStopped
        expr: >
          sum(rate(hubbub_readings_total{outcome="accepted"}[5m])) == 0
          and max(hubbub_enrolled_users) > 0
        for: 25m
        labels: {severity: warning}
        annotations:
          summary: No reading has been stored for half an hour.
          runbook: docs/monitoring.md#readingsstopped

      # A duplicate is a device trying again, and counts on neither side.
      - alert: RejectsHigh
        expr: >
          sum(increase(hubbub_readings_total{outcome!~"accepted|duplicate"}[15m]))
            / sum(increase(hubbub_readings_total{outcome!="duplicate"}[15m])) > 0.25
          and sum(increase(hubbub_readings_total{outcome!~"accepted|duplicate"}[15m])) > 100
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: More than a quarter of the readings are rejected.
          runbook: docs/monitoring.md#rejectshigh

      # Of n spent quotas, n * alpha may have some left. The margin is three standard deviations of
      # that count, plus one, so that chance does not set it off in a small trial.
      # Each arm is judged by its own scheme and alpha.
      - alert: OverProvisioned
        expr: >
          sum by (arm) (increase(hubbub_arm_spent_quotas_total{left_over="true"}[1d]))
            > sum by (arm) (increase(hubbub_arm_spent_quotas_total[1d]))
              * max by (arm) (hubbub_arm_alpha_ratio) + 1
              + 3 * sqrt(
                sum by (arm) (increase(hubbub_arm_spent_quotas_total[1d]))
                * max by (arm) (hubbub_arm_alpha_ratio * (1 - hubbub_arm_alpha_ratio))
              )
          and max by (arm) (hubbub_arm_scheme_info{scheme="itf-ccp"})
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: More quotas are left partly unused than alpha allows.
          runbook: docs/monitoring.md#overprovisioned

      - alert: DiskFilling
        expr: >
          hubbub_disk_free_bytes / hubbub_disk_size_bytes < 0.1
          or (
            predict_linear(hubbub_disk_free_bytes[6h], 2 * 86400) < 0
            and hubbub_disk_free_bytes offset 1h
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The trial's disk is nine tenths full, or will be full within two days.
          runbook: docs/monitoring.md#diskfilling

      - alert: StationsSilent
        expr: max(hubbub_silent_stations) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Stations that have sent nothing for a day: {{ $value }}."
          runbook: docs/monitoring.md#stationssilent

      # Whatever the operator's page lists. The provider's own checks give the cause and the cure.
      - alert: ProblemFound
        expr: hubbub_problem == 1
        for: 1m
        labels:
          severity: '{{ if eq $labels.level "fault" }}critical{{ else }}warning{{ end }}'
        annotations:
          summary: "{{ $labels.check }}: {{ $labels.cause }}"
          cure: "{{ $labels.cure }}"
          runbook: docs/monitoring.md#problemfound
