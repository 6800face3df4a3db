package strategy

import "slices"

// highRowImpact is the most rows that work may write and still be optimistic.
const highRowImpact = 100

// Select returns the decision of the first rule that matches the flow.
//
// [RuleOverride] and [RuleNoToken] depend on a call's options and on a type's
// tags, which a flow cannot show; a store adds them to what Select decides.
func Select(flow Flow) Decision {
	writes, rows := 0, 0
	for _, step := range flow {
		if step.kind == writeStep {
			writes++
			rows += min(step.rows, highRowImpact+1) // capped, so that the sum cannot overflow
		}
	}
	switch {
	case slices.Contains(flow, Payment()):
		return Decision{Strategy: Pessimistic, Rule: RulePayment}
	case slices.Contains(flow, Transition()):
		return Decision{Strategy: Pessimistic, Rule: RuleTransition}
	case rows > highRowImpact:
		return Decision{Strategy: Pessimistic, Rule: RuleHighRowImpact}
	case writes > 1:
		return Decision{Strategy: Pessimistic, Rule: RuleMultiEntity}
	case writes == 1:
		return Decision{Strategy: Optimistic, Rule: RuleSingleEntity}
	default:
		return Decision{Strategy: NoLock, Rule: RuleReadOnly}
	}
}
