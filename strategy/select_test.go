package strategy_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/strategy"
)

func TestTheFirstMatchingRuleDecides(t *testing.T) {
	read, write := strategy.Read("a"), func(rows int) strategy.Step { return strategy.Write("a", rows) }
	for _, c := range []struct {
		flow strategy.Flow
		want string
	}{
		{nil, "no lock (read-only)"},
		{strategy.Flow{read, read}, "no lock (read-only)"},
		{strategy.Flow{read, write(1)}, "optimistic (single entity)"},
		{strategy.Flow{write(100)}, "optimistic (single entity)"},
		{strategy.Flow{write(101)}, "pessimistic (high row impact)"},
		{strategy.Flow{write(1), write(1)}, "pessimistic (multi-entity)"},
		{strategy.Flow{write(50), write(50)}, "pessimistic (multi-entity)"},
		{strategy.Flow{write(50), write(51)}, "pessimistic (high row impact)"},
		{strategy.Flow{write(math.MaxInt), write(math.MaxInt)}, "pessimistic (high row impact)"},
		{strategy.Flow{write(-500), write(101)}, "pessimistic (high row impact)"},
		{strategy.Flow{write(500), strategy.Transition()}, "pessimistic (transition)"},
		{strategy.Flow{strategy.Transition(), write(500), strategy.Payment()}, "pessimistic (payment)"},
	} {
		assert.Equal(t, c.want, strategy.Select(c.flow).String(), "%v", c.flow)
	}
}

func TestABadgeShowsAFallback(t *testing.T) {
	decision := strategy.Decision{Strategy: strategy.Optimistic, Rule: strategy.RuleMultiEntity, Fallback: true}
	assert.Equal(t, "optimistic (multi-entity, fallback)", decision.String())
}

func TestADecisionSurvivesJSON(t *testing.T) {
	decision := strategy.Select(strategy.Flow{strategy.Payment()})
	text, err := json.Marshal(decision)
	require.NoError(t, err)
	assert.JSONEq(t, `{"Strategy":"pessimistic","Rule":"payment","Fallback":false}`, string(text))

	var back strategy.Decision
	require.NoError(t, json.Unmarshal(text, &back))
	assert.Equal(t, decision, back)
	assert.Error(t, json.Unmarshal([]byte(`{"Strategy":"hopeful"}`), &back))
}

func TestAFlowWritesOnlyWhatItDeclares(t *testing.T) {
	flow := strategy.Flow{strategy.Read("a"), strategy.Write("b", 1)}
	assert.False(t, flow.Writes("a"))
	assert.True(t, flow.Writes("b"))
}

func ExampleSelect() {
	edit := strategy.Flow{strategy.Read("profile"), strategy.Write("profile", 1)}
	transfer := strategy.Flow{strategy.Payment(), strategy.Write("account", 2)}
	fmt.Println(strategy.Select(edit))
	fmt.Println(strategy.Select(transfer))
	// Output:
	// optimistic (single entity)
	// pessimistic (payment)
}
