// Package private reaches the unexported fields of database/sql and its drivers, where they offer
// no other way. A field is found by both name and type, so memory is never misread: if
// a release changes one, the caller gets nothing, and must do without.
package private

import (
	"database/sql"
	"iter"
	"reflect"
	"sync"
	"sync/atomic"
	"unsafe"
)

// Field returns the address of a field in the struct that owner points to, or nil if no field has that name and type.
func Field[T any](owner any, name string) *T {
	field := Value(owner, name)
	if !field.IsValid() {
		return nil
	}
	address, _ := field.Addr().Interface().(*T)
	return address
}

// Value is [Field] for a field whose type cannot be named. A missing field is the zero Value.
func Value(owner any, name string) reflect.Value {
	v := reflect.Indirect(reflect.ValueOf(owner))
	if v.Kind() != reflect.Struct || !v.CanAddr() {
		return reflect.Value{}
	}
	if v = v.FieldByName(name); !v.IsValid() {
		return v
	}
	return exported(v)
}

// Any returns what a field holds, or nil if it is missing.
func Any(owner any, name string) any {
	if field := Value(owner, name); field.IsValid() {
		return field.Interface()
	}
	return nil
}

// WithConn calls use with the driver's connection of a transaction, while database/sql
// neither uses it nor gives it away. It does nothing if the transaction has ended.
func WithConn(tx *sql.Tx, use func(conn any)) {
	if conn, release := HoldConn(tx); release != nil {
		defer release()
		use(conn)
	}
}

// HoldConn is [WithConn] for as long as release has not been called. That is nil if there is no connection.
func HoldConn(tx *sql.Tx) (conn any, release func()) {
	ending, done, pooled := Field[sync.RWMutex](tx, "closemu"), Field[atomic.Bool](tx, "done"), Value(tx, "dc")
	if ending == nil || done == nil || !pooled.IsValid() {
		return nil, nil
	}
	ending.RLock()
	var inUse *sync.Mutex
	if !done.Load() { // or else database/sql may be clearing the field
		inUse = Field[sync.Mutex](pooled.Interface(), "Mutex")
	}
	if inUse == nil {
		ending.RUnlock()
		return nil, nil
	}
	inUse.Lock()
	return Any(pooled.Interface(), "ci"), func() {
		inUse.Unlock()
		ending.RUnlock()
	}
}

// IsBlank reports whether a transaction was not begun by database/sql, which would panic on it.
func IsBlank(tx *sql.Tx) bool {
	db := Field[*sql.DB](tx, "db")
	return db != nil && *db == nil
}

// maxLayers is how many wrappers, such as tracers, may lie around a driver's value.
const maxLayers = 6

// Layers yields a value of a driver, such as a connection, and then each T that it wraps.
func Layers[T any](outer any) iter.Seq[any] {
	return func(yield func(any) bool) {
		for i, layer := 0, outer; i < maxLayers && layer != nil && yield(layer); i++ {
			layer = wrapped[T](layer)
		}
	}
}

// wrapped returns the first T among the fields of a wrapper, or nil. Wrappers agree on no method for that.
func wrapped[T any](wrapper any) any {
	v := reflect.Indirect(reflect.ValueOf(wrapper))
	if v.Kind() != reflect.Struct {
		return nil
	}
	if !v.CanAddr() {
		copied := reflect.New(v.Type()).Elem()
		copied.Set(v)
		v = copied
	}
	for i := range v.NumField() {
		if field := v.Field(i); field.Kind() == reflect.Interface || field.Kind() == reflect.Pointer {
			if inner, ok := exported(field).Interface().(T); ok {
				return inner
			}
		}
	}
	return nil
}

// exported returns a field that can be read and set, whatever its name.
func exported(field reflect.Value) reflect.Value {
	return reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem()
}
