package postgres

import (
	"iter"
	"reflect"
	"unsafe"
)

// This file reaches the unexported fields of drivers. It goes by their names and
// types, so a field that has changed is missing, and is never misread.

// private returns the address of a field in the struct that owner points to, or nil.
func private[T any](owner any, name string) *T {
	field := privateValue(owner, name)
	if !field.IsValid() {
		return nil
	}
	address, _ := field.Addr().Interface().(*T)
	return address
}

// privateValue is private for a field whose type cannot be named. A missing one is the zero Value.
func privateValue(owner any, name string) reflect.Value {
	v := reflect.Indirect(reflect.ValueOf(owner))
	if v.Kind() != reflect.Struct || !v.CanAddr() {
		return reflect.Value{}
	}
	if v = v.FieldByName(name); !v.IsValid() {
		return v
	}
	return unlocked(v)
}

// follow returns what lies at the end of a path of fields, or nil.
func follow(owner any, path ...string) any {
	for _, name := range path {
		field := privateValue(owner, name)
		if !field.IsValid() {
			return nil
		}
		owner = field.Interface()
	}
	return owner
}

// textField returns a string field, or "". Both drivers give the same names to the parts of an error or a notice.
func textField(owner any, name string) string {
	text, _ := follow(owner, name).(string)
	return text
}

// references yields the interfaces and pointers in a struct, or in the one that owner points to.
func references(owner any) iter.Seq[any] {
	return func(yield func(any) bool) {
		v := reflect.Indirect(reflect.ValueOf(owner))
		if v.Kind() != reflect.Struct {
			return
		}
		if !v.CanAddr() {
			copied := reflect.New(v.Type()).Elem()
			copied.Set(v)
			v = copied
		}
		for _, field := range v.Fields() {
			if kind := field.Kind(); (kind == reflect.Interface || kind == reflect.Pointer) && !yield(unlocked(field).Interface()) {
				return
			}
		}
	}
}

func unlocked(field reflect.Value) reflect.Value {
	return reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem()
}
