package conformance

var rawOutcomeRules []rule
