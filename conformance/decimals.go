package conformance

var decimalRules []rule
