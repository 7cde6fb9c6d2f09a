package rules

import (
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
)

// Storage is what rules can ask about the engine.
type Storage interface {
	Fingerprint() uint64
	HasStores(tag string) bool
}

// form is how a term is written.
type form int

const (
	variable     form = iota // req.path
	call                     // mse.server_fingerprint()
	callWithText             // req.header("Accept")
)

func (f form) suffix() string {
	return [...]string{variable: "", call: "()", callWithText: `("...")`}[f]
}

// getter computes a term. The argument is "" unless its form has one.
type getter[T any] = func(c *Context, argument string) T

// term is a name that expressions can use.
type term struct {
	form  form
	phase conf.Phase // "" for all

	get      any // a getter of string, int, bool, time.Duration or time.Time
	boxed    getter[any]
	result   any                // the zero value of that type
	validate func(string) error // of a literal argument; may be nil
}

func newTerm[T any](form form, get getter[T]) term {
	return term{form: form, get: get, result: *new(T), boxed: func(c *Context, argument string) any { return get(c, argument) }}
}

func value[T any](get func(*Context) T) term {
	return newTerm(variable, func(c *Context, _ string) T { return get(c) })
}

func method[T any](get func(*Context) T) term {
	return newTerm(call, func(c *Context, _ string) T { return get(c) })
}

func lookup[T any](get getter[T]) term {
	return newTerm(callWithText, get)
}

func (t term) checkedBy(validate func(string) error) term {
	t.validate = validate
	return t
}

// vocabulary holds terms by their dotted names.
type vocabulary map[string]term

func newVocabulary(settings []conf.File, readers *files.Set, storage Storage) vocabulary {
	v := vocabulary{}
	v.add("", requestTerms())
	v.add("", storageTerms(storage))
	v.add(conf.OnResponse, backendResponseTerms())
	v.add(conf.OnDeliver, deliveryTerms())
	v.add(conf.OnError, vocabulary{
		"err.status":  value(func(c *Context) int { return c.response.status }),
		"err.message": value(func(c *Context) string { return c.Synthetic.Cause.Error() }),
	})

	for _, file := range settings {
		v.add("", fileTerms("files."+file.ID+".", readers.Get(file.ID)))
	}

	return v
}

func (v vocabulary) add(phase conf.Phase, terms vocabulary) {
	for name, term := range terms {
		term.phase = phase
		v[name] = term
	}
}

func storageTerms(storage Storage) vocabulary {
	return vocabulary{
		"mse.has_stores":         lookup(func(_ *Context, tag string) bool { return storage.HasStores(tag) }),
		"mse.server_fingerprint": method(func(c *Context) string { return c.Text.Hex(storage.Fingerprint()) }),
	}
}

func fileTerms(prefix string, reader *files.Reader) vocabulary {
	content := method(func(c *Context) string { return c.usableFile(reader).Content })

	return vocabulary{
		prefix + "get":     content,
		prefix + "blob":    content,
		prefix + "size":    method(func(c *Context) int { return len(c.usableFile(reader).Content) }),
		prefix + "mtime":   method(func(c *Context) time.Time { return c.usableFile(reader).Modified() }),
		prefix + "deleted": method(func(c *Context) bool { return c.Files.Version(reader).Deleted }),
		prefix + "error":   method(func(c *Context) bool { return c.Files.Version(reader).Err != nil }),
		prefix + "errmsg": method(func(c *Context) string {
			if err := c.Files.Version(reader).Err; err != nil {
				return err.Error()
			}

			return ""
		}),
		prefix + "next_check": method(func(c *Context) time.Duration {
			return max(0, time.Until(c.Files.Version(reader).NextCheck))
		}),
	}
}
