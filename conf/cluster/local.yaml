# Worker processes on this machine, on loopback only.
kind: local
workers: null # null: one for each core
dashboard_port: 0 # 0: any free port
