_target_: toy_methods.ToySampler
memory: 0.0
pause: 0.0
ballast: 2
fail_while: null
lifetime: null
