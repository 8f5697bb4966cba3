# The static model of Sherris and Wei (2021), with the coefficients that the R package rit gives.
# Its results have not been confirmed against the paper's tables. For graphs/long-term-care.yaml.
policy: {sex: F}  # F or M
define:
  female: 1 if sex == "F" else 0
  illness: exp(-4.8548 + 0.0268 * age - 0.3174 * female)
  disablement: exp(-9.8826 + 0.0768 * age + 0.2679 * female)
  joint_onset: exp(-12.2934 + 0.0936 * age + 0.1402 * female)
  mortality: exp(-11.1331 + 0.1006 * age - 0.5518 * female)
  ill_disablement: exp(-7.2304 + 0.0523 * age + 0.3831 * female)
  ill_mortality: exp(-9.2935 + 0.0841 * age - 0.2716 * female)
  recovery: exp(0.4045 - 0.0323 * age - 0.0318 * female)
  recovery_to_ill: exp(-1.9752 - 0.0229 * age - 0.1688 * female)
  disabled_illness: exp(-4.3002 + 0.0144 * age + 0.1459 * female)
  disabled_mortality: exp(-7.9428 + 0.0736 * age - 0.4648 * female)
  ill_recovery: exp(-0.0146 - 0.0302 * age + 0.0016 * female)
  both_mortality: exp(-6.2404 + 0.0578 * age - 0.3129 * female)
interest: 3%  # illustrative: it is no part of the published model
