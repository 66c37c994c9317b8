# A scheduler that is already running. Start its workers with --nthreads 1.
kind: address
address: ??? # such as tcp://127.0.0.1:8786
timeout: 30 # seconds to wait for the scheduler
tls_ca_file: null # for a tls:// address: the certificate of the authority
tls_cert: null # this client's certificate
tls_key: null # this client's private key
