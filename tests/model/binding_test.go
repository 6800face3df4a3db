package model

import (
	"fmt"
	"maps"
	"slices"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// binding pairs the model's numbers one to one with real keys or tokens, which
// the model cannot predict.
type binding[V comparable] map[int]V

// match checks that the value is the number's. A number that is seen for the
// first time takes it, provided that no other has.
func (b binding[V]) match(t *rapid.T, what string, number int, value V) {
	if _, bound := b[number]; !bound {
		require.NotContains(t, slices.Collect(maps.Values(b)), value, "%s must be new", what)
		b[number] = value
	}
	require.Equal(t, b[number], value, what)
}

// shape is an entity type with keys of type K and tokens of type V.
type shape[T any, K, V comparable] struct {
	tokens  tokenKind
	handKey func(number int) K
	fields  func(*T) *entity[K, V]
}

func (p *program[T, K, V]) matchToken(t *rapid.T, number int, token V) {
	if p.model.tokens == stringToken {
		p.tokens.match(t, "the token", number, token)
	} else {
		require.Equal(t, fmt.Sprint(number), fmt.Sprint(token), "the token")
	}
}

func (p *program[T, K, V]) match(t *rapid.T, want row, got *T) {
	e := p.shape.fields(got)
	p.keys.match(t, "the key", want.key, e.ID)
	p.matchToken(t, want.token, e.Version)
	require.Equal(t, nullable(want.email), e.Email)
	require.Equal(t, want.amount, e.Amount)
}

// matchStructs compares the application's structs, which binds their generated keys.
func (p *program[T, K, V]) matchStructs(t *rapid.T) {
	for i, want := range p.model.slots {
		p.match(t, want, p.structs[i])
	}
}

// compare checks the structs and all that is stored.
func (p *program[T, K, V]) compare(t *rapid.T) {
	p.matchStructs(t)
	stored := map[K]*T{}
	for _, e := range p.subject.all(t) {
		stored[p.shape.fields(e).ID] = e
	}
	require.Len(t, stored, len(p.model.rows))
	for _, key := range slices.Sorted(maps.Keys(p.model.rows)) {
		require.Contains(t, stored, p.keys[key])
		p.match(t, p.model.rows[key], stored[p.keys[key]])
	}
}

func nullable(email string) *string {
	if email == "" {
		return nil
	}
	return &email
}
