package sqlstore

import (
	"errors"
	"maps"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// inSteps reports whether a form takes upsertInSteps.
func inSteps(t *sqltable.Table, f sqltable.Form) bool {
	return t.NoUpsert && (f.Action == adapters.Upsert || f.Skip != sqltable.SkipNone)
}

// upsertInSteps locks and reads the keys, inserts the rows that are absent, and updates the others unless they are IfAbsent.
//
// Inserts go first. If all then succeeds, no unique index would have refused the operations
// in their own order either. A trigger can see that order, so beside one it is kept.
func (e *executor) upsertInSteps(ops []*adapters.Op) error {
	tokens, err := e.lockedTokens(ops)
	for err == nil && len(ops) > 0 {
		n := len(ops)
		if len(e.table.Triggers) > 0 {
			for n = 1; n < len(ops) && (tokens.has(ops[n]) || !tokens.has(ops[n-1])); {
				n++
			}
		}
		if err = e.insertAbsent(ops[:n], tokens); err == nil && !ops[0].IfAbsent {
			err = e.replaceFound(ops[:n], tokens)
		}
		ops = ops[n:]
	}
	return err
}

// insertAbsent inserts the rows that tokens lacks. If another writer adds one first, it locks that row and notes
// its token. Where a failure aborts the transaction it cannot, and the operation is then a duplicate.
func (e *executor) insertAbsent(ops []*adapters.Op, tokens storedTokens) error {
	absent, settled := slices.Clone(ops), func(op *adapters.Op) bool { return op.Stored || tokens.has(op) }
	f := sqltable.Form{Action: adapters.Insert, Claim: e.losesRaces() && !e.table.Unlockable}
	for {
		absent = slices.DeleteFunc(absent, settled)
		if err := e.sendInBatches(f, absent); !f.Claim || !isRefusal(err) || errors.Is(err, errRekeyed) {
			return err
		}
		absent = slices.DeleteFunc(absent, settled)
		added, err := e.readTokens(absent)
		if err != nil {
			return err
		}
		maps.Copy(tokens, added)
		f.Claim = len(added) > 0 // if not, a plain insert has the database say what is wrong
	}
}

// replaceFound updates the rows that tokens has.
func (e *executor) replaceFound(ops []*adapters.Op, tokens storedTokens) error {
	t, rules := e.table, e.table.Schema.Token
	var found []*adapters.Op
	for _, op := range ops {
		token, stored := tokens.of(op)
		switch {
		case !stored:
			continue
		case t.HasTimeToken():
			op.Record[rules.Column] = rules.NextTime(token, op.Record[rules.Column].Time(), t.TokenStep())
		case t.AdvancesToken():
			op.Record[rules.Column] = rules.Next(token)
		}
		found = append(found, op)
	}
	return e.sendInBatches(sqltable.Form{Action: adapters.Update, Found: true}, found)
}

func (e *executor) sendInBatches(f sqltable.Form, ops []*adapters.Op) error {
	for len(ops) > 0 {
		n := e.batchSize(f, e.table.Shape(f, ops), len(ops))
		if err := e.sendParts(f, ops[:n]); err != nil {
			return err
		}
		ops = ops[n:]
	}
	return nil
}
