// Package lang defines VCL's types and values, and the form in which modules offer functions.
//
// A value is compiled to a closure that returns it in its own Go type, so nothing is boxed
// and no type is tested while a request runs.
package lang

import (
	"net/netip"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/pattern"
	"mse/pkg/proxy/internal/vcl/acl"
	"mse/pkg/proxy/internal/vcl/task"
)

// Type is a type of VCL, by its name there.
type Type string

// The types.
const (
	Invalid Type = "" // of an expression whose fault has been reported

	Void     Type = "VOID"
	Bool     Type = "BOOL"
	Int      Type = "INT"
	Bytes    Type = "BYTES"
	Real     Type = "REAL"
	Duration Type = "DURATION"
	Time     Type = "TIME"
	String   Type = "STRING"
	Blob     Type = "BLOB"
	IP       Type = "IP"
	Backend  Type = "BACKEND"
	Storage  Type = "STEVEDORE"
	Body     Type = "BODY"

	// The values of these types are known when the program is compiled.
	Enum   Type = "ENUM"
	Regex  Type = "REGEX"
	ACL    Type = "ACL"
	Header Type = "HEADER"
	HTTP   Type = "HTTP"
)

// Expr is a compiled expression. Its type says which one of the fields that follow is set.
type Expr struct {
	Type Type

	// Constant means that the closure ignores its task, and may be called with nil.
	Constant bool

	Do      func(*task.Task)                // VOID
	Bool    func(*task.Task) bool           // BOOL
	Int     func(*task.Task) int64          // INT and BYTES
	Real    func(*task.Task) float64        // REAL; DURATION and TIME, in seconds
	Text    func(*task.Task) (string, bool) // STRING, BLOB and STEVEDORE; false for unset, which differs from empty
	IP      func(*task.Task) netip.AddrPort // IP
	Backend func(*task.Task) task.Backend   // BACKEND; nil for none

	Word    string // ENUM; for HTTP, "req" or another message
	Pattern *pattern.Pattern
	ACL     *acl.List
	Field   *Field // HEADER
}

// Field is one header of one message, such as req.http.Cookie.
type Field struct {
	Name   string
	Header func(*task.Task) *message.Header
}

// Given reports whether an optional argument is there.
func (e Expr) Given() bool {
	return e.Type != Invalid
}

// Plain returns the closure of a STRING or BLOB for a caller to whom unset is the same as empty.
func (e Expr) Plain() func(*task.Task) string {
	text := e.Text

	return func(t *task.Task) string {
		value, _ := text(t)
		return value
	}
}

// Text returns a STRING that is never unset.
func Text(value func(*task.Task) string) Expr {
	return Expr{Type: String, Text: func(t *task.Task) (string, bool) { return value(t), true }}
}

// As returns the expression under another type that has the same closure.
func (e Expr) As(kind Type) Expr {
	e.Type = kind

	return e
}

// TextConstant returns a constant STRING.
func TextConstant(value string) Expr {
	return Expr{Type: String, Constant: true, Text: func(*task.Task) (string, bool) { return value, true }}
}

// BoolConstant returns a constant BOOL.
func BoolConstant(value bool) Expr {
	return Expr{Type: Bool, Constant: true, Bool: func(*task.Task) bool { return value }}
}

// IntConstant returns a constant INT.
func IntConstant(value int64) Expr {
	return Expr{Type: Int, Constant: true, Int: func(*task.Task) int64 { return value }}
}

// RealConstant returns a constant REAL.
func RealConstant(value float64) Expr {
	return Expr{Type: Real, Constant: true, Real: func(*task.Task) float64 { return value }}
}

// BackendConstant returns a constant BACKEND.
func BackendConstant(value task.Backend) Expr {
	return Expr{Type: Backend, Constant: true, Backend: func(*task.Task) task.Backend { return value }}
}

// Effect returns a closure that evaluates the expression, and drops its value.
func (e Expr) Effect() func(*task.Task) {
	switch {
	case e.Do != nil:
		return e.Do
	case e.Bool != nil:
		return func(t *task.Task) { e.Bool(t) }
	case e.Int != nil:
		return func(t *task.Task) { e.Int(t) }
	case e.Real != nil:
		return func(t *task.Task) { e.Real(t) }
	case e.Text != nil:
		return func(t *task.Task) { e.Text(t) }
	case e.IP != nil:
		return func(t *task.Task) { e.IP(t) }
	default:
		return func(t *task.Task) { e.Backend(t) }
	}
}
