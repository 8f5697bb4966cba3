# A life may recover from disability, but not from chronic illness.
name: Long-term care
states: {healthy: healthy, ill: ill, disabled: disabled, both: ill and disabled, dead: dead}
transitions:
  healthy -> ill: illness
  healthy -> disabled: disablement
  healthy -> both: joint_onset
  healthy -> dead: mortality
  ill -> both: ill_disablement
  ill -> dead: ill_mortality
  disabled -> healthy: recovery
  disabled -> ill: recovery_to_ill
  disabled -> both: disabled_illness
  disabled -> dead: disabled_mortality
  both -> ill: ill_recovery
  both -> dead: both_mortality
