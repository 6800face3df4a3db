package conformance

var undoRules []rule
