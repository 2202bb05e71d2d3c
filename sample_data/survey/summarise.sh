#!/bin/sh
# Mean water temperature at each site of the made-up pond survey.
awk -F, 'NR > 1 { sum[$2] += $3; count[$2]++ }
         END { for (site in sum) printf "%s\t%.1f\n", site, sum[site] / count[site] }' \
    "$(dirname "$0")/2026/spring/pond.csv" | sort
