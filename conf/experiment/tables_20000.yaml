# @package _global_
# experiment=tables at n = 20,000, on the tables that have so many rows. The published means are over 4 splits.
defaults:
  - tables
  - _self_

data: {n: 20000}
replications: 1
cases:
  - {data.name: "CalHousing,Protein,Diamonds,House16H,HealthInsurance"}
