# @package _global_
# experiment=tables at n = 5,000, on the tables that have so many rows.
defaults:
  - tables
  - _self_

data: {n: 5000}
replications: 4
cases:
  - {data.name: "Kin8nm,GridStability,CalHousing,Protein,Sulfur,BikeSharing,Diamonds,House16H,CPUact,HealthInsurance"}
  - {data.name: "NavalPropulsion,Digits"}
