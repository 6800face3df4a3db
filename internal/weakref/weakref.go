// Package weakref refers to entities without keeping them alive. An entity is a
// pointer to a struct whose type is known only at run time.
package weakref

import (
	"reflect"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"
	"weak"
)

// Ref points to an entity without keeping it alive.
type Ref struct {
	start weak.Pointer[byte]
	typ   reflect.Type
}

// startOf returns an entity's first byte. Package weak needs a pointer of a static type.
func startOf(entity any) *byte { return (*byte)(reflect.ValueOf(entity).UnsafePointer()) }

// Make returns a reference to the entity.
func Make(entity any) Ref {
	return Ref{weak.Make(startOf(entity)), reflect.TypeOf(entity).Elem()}
}

// Get returns the entity, or nil once the application Has dropped it.
func (w Ref) Get() any {
	start := w.start.Value()
	if start == nil {
		return nil
	}
	return reflect.NewAt(w.typ, unsafe.Pointer(start)).Interface() //nolint:gosec // it is the pointer that Make took, with its type
}

// Set holds entities for as long as the application does. It is safe for concurrent use.
type Set struct {
	size    atomic.Int64
	mu      sync.Mutex
	members map[uintptr]Ref // by address, which a later entity may get too
}

func addressOf(entity any) uintptr { return reflect.ValueOf(entity).Pointer() }

// Has reports whether the entity is a member.
func (s *Set) Has(entity any) bool {
	if s.size.Load() == 0 {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members[addressOf(entity)].Get() == entity
}

// Add makes the entity a member.
func (s *Set) Add(entity any) {
	if s.Has(entity) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members == nil {
		s.members = map[uintptr]Ref{}
	}
	s.members[addressOf(entity)] = Make(entity)
	s.size.Store(int64(len(s.members)))
	runtime.AddCleanup(startOf(entity), func(address uintptr) { s.drop(address, nil) }, addressOf(entity))
}

// Remove takes the entity out of the set.
func (s *Set) Remove(entity any) { s.drop(addressOf(entity), entity) }

// drop removes the member at an address if it is that entity, or with nil if it is gone.
func (s *Set) drop(address uintptr, entity any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members[address].Get() == entity {
		delete(s.members, address)
		s.size.Store(int64(len(s.members)))
	}
}
