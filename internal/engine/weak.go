package engine

import (
	"reflect"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"
	"weak"
)

// weakEntity points to an entity without keeping it alive.
type weakEntity struct {
	start weak.Pointer[byte]
	typ   reflect.Type
}

// startOf returns an entity's first byte. Package weak needs a pointer of a static type.
func startOf(entity any) *byte { return (*byte)(reflect.ValueOf(entity).UnsafePointer()) }

func weaken(entity any) weakEntity {
	return weakEntity{weak.Make(startOf(entity)), reflect.TypeOf(entity).Elem()}
}

// get returns the entity, or nil once the application has dropped it.
func (w weakEntity) get() any {
	start := w.start.Value()
	if start == nil {
		return nil
	}
	return reflect.NewAt(w.typ, unsafe.Pointer(start)).Interface() //nolint:gosec // it is the pointer that weaken took, with its type
}

// entitySet holds entities for as long as the application does. It is safe for concurrent use.
type entitySet struct {
	size    atomic.Int64
	mu      sync.Mutex
	members map[uintptr]weakEntity // by address, which a later entity may get too
}

func addressOf(entity any) uintptr { return reflect.ValueOf(entity).Pointer() }

func (s *entitySet) isEmpty() bool { return s.size.Load() == 0 }

func (s *entitySet) has(entity any) bool {
	if s.isEmpty() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members[addressOf(entity)].get() == entity
}

func (s *entitySet) add(entity any) {
	if s.has(entity) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members == nil {
		s.members = map[uintptr]weakEntity{}
	}
	s.members[addressOf(entity)] = weaken(entity)
	s.size.Store(int64(len(s.members)))
	runtime.AddCleanup(startOf(entity), func(address uintptr) { s.drop(address, nil) }, addressOf(entity))
}

func (s *entitySet) remove(entity any) { s.drop(addressOf(entity), entity) }

// drop removes the member at an address if it is that entity, or with nil if it is gone.
func (s *entitySet) drop(address uintptr, entity any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members[address].get() == entity {
		delete(s.members, address)
		s.size.Store(int64(len(s.members)))
	}
}
