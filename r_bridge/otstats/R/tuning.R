# The constants on which R's and Python's decisions rest. otstats/_tuning.py gives the reasons.

max_draws <- 1e8
fewest_pvalues <- 4
rounding_steps <- 2
fit_error <- 1e-13

resamples <- 9999
costly_resamples <- 1999
costly_draw <- 30000
stop_hits <- 100
tie <- 1e-8
residual_floor <- 1e-6
storey_slack <- 1e-9

law_groups <- 20
few_groups_draws <- 100000
few_groups_error <- 0.02

first_k_weight <- 0.25
last_k_weight <- 0.42
adaptive_draws <- 20000
adaptive_last_rank <- 100
adaptive_direct_groups <- 64

kurtosis_shift <- 0.15
skew_as_kurtosis <- 5 / 3
shift_limit <- 0.02
doubt_limit <- 0.2
shape_df <- 30
max_distinct <- 20
coarse_lattice <- 0.02
untied_share <- 0.95
heavy_tails_evidence <- 1.5
light_tails_evidence <- 1.75
skew_evidence <- 2.33
clear_evidence <- 4

auto_heavy_tails_evidence <- 1.9
auto_light_tails_evidence <- 3
auto_skew_evidence <- 2.58
bartlett_level <- 0.02
bartlett_few_groups <- 2.2
bartlett_max_level <- 0.24
checkable_df <- 3

pooled_df <- 4
max_power <- 0.8
min_power <- 0.1
skew_allowance <- 4.7
power_size <- 20
assumed_skew <- 3
pair_allowance <- 0.05
rounding_allowance <- 1.5
max_rounding_variance <- 0.1
far_group_df <- 4
far_group_share <- 0.1

spread_level <- 0.002
spread_groups <- 15
spread_pairings <- 6
