package sqlstore

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Processes of different releases exclude each other only while these numbers stay.
func TestTheNumbersOfLocksNeverChange(t *testing.T) {
	table := &sqltable.Table{Stored: &sqltable.Stored{Quoted: `"public"."room"`}, Columns: []sqltable.Column{{Quoted: `"id"`}, {Quoted: `"day"`}}}
	seven := []adapters.Value{adapters.Int(7)}
	assert.Equal(t, []int64{2809218439592443560, 7223724081990971458, 7661200014817940611, 7561808127727032598}, []int64{
		nameID(table, adapters.Name{Purpose: "key", Values: seven}),
		nameID(table, adapters.Name{Purpose: "question", Columns: []int{0, 1}, Values: append(seven, adapters.Text("monday"))}),
		nameID(table, adapters.Name{Purpose: "all"}),
		nameID(nil, adapters.Name{Purpose: "name", Values: []adapters.Value{adapters.Text("close the books")}}),
	})
}
