package model

import (
	"fmt"
	"testing"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/internal/storetest"
)

// entity is what the random programs write.
type entity[K, V comparable] struct {
	ID      K
	Email   *string `repo:"unique"`
	Amount  int64
	Version V `concurrency:"token"`
}

// tokenless differs from entity in its tags alone.
type tokenless[K comparable] struct {
	ID      K
	Email   *string `repo:"unique"`
	Amount  int64
	Version int `db:"-"`
}

func textKey(n int) string { return fmt.Sprint("key", n) }

func TestRandomProgramsGiveTheResultsOfTheModel(t *testing.T) {
	t.Run("text key and integer token", programsOn(withToken[string, int64](integerToken, textKey)))
	t.Run("integer key and integer token", programsOn(withToken[int32, uint32](integerToken, func(n int) int32 { return int32(n) })))
	t.Run("UUID key and string token", programsOn(withToken[uuid.UUID, string](stringToken, func(n int) uuid.UUID { return uuid.UUID{byte(n)} })))
	t.Run("integer key and no token", programsOn(shape[tokenless[int], int, int]{
		tokens:  noToken,
		handKey: func(n int) int { return n },
		fields:  func(e *tokenless[int]) *entity[int, int] { return (*entity[int, int])(e) },
	}))
}

func withToken[K, V comparable](kind tokenKind, handKey func(int) K) shape[entity[K, V], K, V] {
	return shape[entity[K, V], K, V]{kind, handKey, func(e *entity[K, V]) *entity[K, V] { return e }}
}

func programsOn[T any, K, V comparable](s shape[T, K, V]) func(*testing.T) {
	return func(t *testing.T) {
		storetest.Each(t, func(t *testing.T, url string) {
			subject := newSubject[T, K](t, url)
			rapid.Check(t, func(t *rapid.T) {
				subject.reset(t)
				p := newProgram(t, s, subject)
				t.Repeat(p.actions())
				subject.reopen(t)
				p.compare(t)
			})
		})
	}
}
