# Example Prometheus alerts, for a scrape job named "mse". Tune the thresholds to your traffic.
groups:
  - name: mse
    rules:
      - alert: MseDown
        expr: up{job="mse"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: MseBookOffline
        expr: mse_book_online == 0
        labels: {severity: critical}
        annotations:
          summary: "Book {{ $labels.book }} on {{ $labels.instance }} is offline; mse ctl status says why"

      - alert: MseStoreOffline
        expr: mse_store_online == 0
        labels: {severity: warning}
        annotations:
          summary: "Store {{ $labels.book }}.{{ $labels.store }} on {{ $labels.instance }} is offline; mse ctl status says why"

      - alert: MseDriveStalls
        expr: increase(mse_book_stalls_total[15m]) > 2 or increase(mse_store_stalls_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "A drive of book {{ $labels.book }} on {{ $labels.instance }} keeps hanging for a second or more; check it"

      - alert: MseChecksumFailures
        expr: increase(mse_store_checksum_failure_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Store {{ $labels.book }}.{{ $labels.store }} on {{ $labels.instance }} returns damaged bytes; check the drive"

      - alert: MseStoreOverloaded
        expr: rate(mse_store_io_limited_total[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Store {{ $labels.book }}.{{ $labels.store }} on {{ $labels.instance }} cannot keep up with its requests"

      - alert: MseBookTooSmall
        expr: >
          rate(mse_book_objects_liberated_total[15m]) > 0
          and on (instance, book)
          sum by (instance, book) (mse_store_bytes_unused) > 0.25 * sum by (instance, book) (mse_store_bytes_used)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Book {{ $labels.book }} on {{ $labels.instance }} evicts while its stores have room; grow it with mse mkfs resize"

      - alert: MseOverMemoryTarget
        expr: mse_memory_resident_bytes > 1.1 * mse_memory_target_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fit its index and connections into memory_target"

      - alert: MseBackendSick
        expr: mse_backend_healthy == 0 unless mse_origin_drained == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Backend {{ $labels.backend }} fails the probe of {{ $labels.instance }}"

      - alert: MseBackendFailures
        expr: rate(mse_backend_fail_total[5m]) > 0.05 * rate(mse_backend_req_total[5m])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "More than 5% of the backend requests of {{ $labels.instance }} get no answer"

      - alert: MseServerErrors
        expr: >
          sum without (class) (rate(mse_client_resp_total{class="5xx"}[5m]))
          > 0.05 * sum without (class) (rate(mse_client_resp_total[5m]))
          and sum without (class) (increase(mse_client_resp_total{class="5xx"}[5m])) >= 5
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "More than 5% of the responses of {{ $labels.instance }} are 5xx"

      - alert: MseBackendServerErrors
        expr: >
          sum without (class) (rate(mse_origin_beresp_total{class="5xx"}[5m]))
          > 0.05 * sum without (class) (rate(mse_origin_beresp_total[5m]))
          and sum without (class) (increase(mse_origin_beresp_total{class="5xx"}[5m])) >= 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Backend {{ $labels.backend }} answers more than 5% of the requests of {{ $labels.instance }} with 5xx"

      - alert: MseLowHitRatio
        expr: rate(mse_cache_hit_total[30m]) < rate(mse_cache_miss_total[30m]) and rate(mse_client_req_total[30m]) > 10
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has more misses than hits"
