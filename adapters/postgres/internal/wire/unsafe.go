package wire

import (
	"database/sql/driver"
	"reflect"
	"unsafe"
)

// private returns the address of a field in the struct that owner points to, or nil if no field has that name and type.
func private[T any](owner any, name string) *T {
	field := privateValue(owner, name)
	if !field.IsValid() {
		return nil
	}
	address, _ := field.Addr().Interface().(*T)
	return address
}

// privateValue is private for a field whose type cannot be named. A missing field is the zero Value.
func privateValue(owner any, name string) reflect.Value {
	v := reflect.Indirect(reflect.ValueOf(owner))
	if v.Kind() != reflect.Struct || !v.CanAddr() {
		return reflect.Value{}
	}
	if v = v.FieldByName(name); !v.IsValid() {
		return v
	}
	return exported(v)
}

// privateAny returns what a field holds, or nil if it is missing.
func privateAny(owner any, name string) any {
	if field := privateValue(owner, name); field.IsValid() {
		return field.Interface()
	}
	return nil
}

// wrappedConn returns the first connection among the fields of a wrapper, or nil. Wrappers agree on no method for that.
func wrappedConn(wrapper any) any {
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
			if conn, ok := exported(field).Interface().(driver.Conn); ok {
				return conn
			}
		}
	}
	return nil
}

// exported returns a field that can be read and set, whatever its name.
func exported(field reflect.Value) reflect.Value {
	return reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Elem()
}
