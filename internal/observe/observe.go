// Package observe declares what mse ctl lookup, log and top ask of a server, and what they get.
// The proxy fills these types, the admin API carries them as JSON, and cmd prints them.
// docs/troubleshooting.md describes the fields. All times are in seconds.
package observe

import "errors"

// ErrRefused is wrapped by the errors that are the operator's to fix, such as a malformed URL or filter.
var ErrRefused = errors.New("refused")

// Refuse marks an error with ErrRefused, and keeps its message.
func Refuse(err error) error {
	return refusal{err}
}

type refusal struct{ error }

func (r refusal) Unwrap() []error { return []error{r.error, ErrRefused} }

// Field is one header line.
type Field struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Lifetimes are a response's times. TTL counts from now for a stored object, and from the arrival for a fetch.
type Lifetimes struct {
	TTL   float64 `json:"ttl"`
	Grace float64 `json:"grace"`
	Keep  float64 `json:"keep"`
}

// Place is where an object lies on disk. It is empty for an object that is only in memory.
type Place struct {
	Book  string `json:"book,omitempty"`
	Store string `json:"store,omitempty"`
}
