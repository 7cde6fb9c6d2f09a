package rules

import (
	"fmt"
	"net/url"
	"path"
	"strings"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/files"
	"mse/pkg/proxy/internal/message"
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
		"err.status":  value(func(c *Context) int { return c.Response.Status }),
		"err.message": value(func(c *Context) string { return c.Response.Error }),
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

func requestTerms() vocabulary {
	return vocabulary{
		"req.method":     value(func(c *Context) string { return c.Request.Method }),
		"req.scheme":     value(func(c *Context) string { return c.Request.Scheme }),
		"req.host":       value(func(c *Context) string { return c.Request.Host }),
		"req.url":        value(func(c *Context) string { return c.Request.Target }),
		"req.path":       value(func(c *Context) string { return c.Request.Path() }),
		"req.clean_path": value(func(c *Context) string { return cleanPath(c.Request.Path()) }),
		"req.query":      value(func(c *Context) string { return c.Request.Query() }),
		"req.protocol":   value(func(c *Context) string { return c.Request.Protocol }),
		"req.esi_level":  value(func(c *Context) int { return c.ESILevel }),
		"req.header":     lookup(requestHeader),
		"req.param":      lookup(func(c *Context, name string) string { return findPair(c.Request.Query(), "&", name) }),
		"req.cookie": lookup(func(c *Context, name string) string {
			return findPair(c.Request.Header.Combined("Cookie"), ";", name)
		}),
		"client.ip": value(func(c *Context) string { return c.Text.Address(c.Request.Client) }),
		"client.within": lookup(func(c *Context, text string) bool {
			network, _ := conf.ParseNetwork(text)
			return network.Contains(c.Request.Client)
		}).checkedBy(func(text string) error {
			if _, valid := conf.ParseNetwork(text); !valid {
				return fmt.Errorf(`%q is not a network such as "10.0.0.0/8"`, text)
			}

			return nil
		}),
	}
}

func requestHeader(c *Context, name string) string {
	if strings.EqualFold(name, "Host") {
		return c.Request.Host
	}

	return c.Request.Header.Combined(name)
}

func findPair(pairs, separator, name string) string {
	for pairs != "" {
		var pair string
		pair, pairs, _ = strings.Cut(pairs, separator)

		if key, value, _ := strings.Cut(message.TrimSpace(pair), "="); key == name {
			return value
		}
	}

	return ""
}

// cleanPath gives a path as most origins resolve it.
func cleanPath(raw string) string {
	if decoded, err := url.PathUnescape(raw); err == nil {
		raw = decoded
	}

	return path.Clean(raw)
}

func responseHeader(c *Context, name string) string {
	if strings.EqualFold(name, "Content-Length") && c.Response.Size != message.UnknownLength {
		return c.Text.Number(c.Response.Size)
	}

	return c.Response.Header.Combined(name)
}

func backendResponseTerms() vocabulary {
	lifetime := func(index int) term {
		return value(func(c *Context) time.Duration {
			ttl, grace, keep := c.Response.Lifetimes.Lifetimes()
			return [...]time.Duration{ttl, grace, keep}[index]
		})
	}

	return vocabulary{
		"beresp.status":  value(func(c *Context) int { return c.Response.Status }),
		"beresp.size":    value(func(c *Context) int { return int(c.Response.Size) }),
		"beresp.chunked": value(func(c *Context) bool { return c.Response.Size == message.UnknownLength }),
		"beresp.backend": value(func(c *Context) string { return c.Response.Backend }),
		"beresp.header":  lookup(responseHeader),
		"beresp.ttl":     lifetime(0),
		"beresp.grace":   lifetime(1),
		"beresp.keep":    lifetime(2),
	}
}

func deliveryTerms() vocabulary {
	return vocabulary{
		"resp.status": value(func(c *Context) int { return c.Response.Status }),
		"resp.size":   value(func(c *Context) int { return int(c.Response.Size) }),
		"resp.cache":  value(func(c *Context) string { return c.Response.Outcome }),
		"resp.header": lookup(responseHeader),
		"mse.get_location": lookup(location).checkedBy(func(kind string) error {
			if !strings.EqualFold(kind, "STORE") && !strings.EqualFold(kind, "BOOK") {
				return fmt.Errorf(`%q is neither "STORE" nor "BOOK"`, kind)
			}

			return nil
		}),
	}
}

func location(c *Context, kind string) string {
	if c.Response.Object == nil {
		return conf.NoStores
	}

	switch book, store := c.Response.Object.Location(); {
	case store == "":
		return conf.NoStores
	case strings.EqualFold(kind, "BOOK"):
		return book
	default:
		return store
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
		prefix + "deleted": method(func(c *Context) bool { return c.file(reader).Deleted }),
		prefix + "error":   method(func(c *Context) bool { return c.file(reader).Err != nil }),
		prefix + "errmsg": method(func(c *Context) string {
			if err := c.file(reader).Err; err != nil {
				return err.Error()
			}

			return ""
		}),
		prefix + "next_check": method(func(c *Context) time.Duration {
			return max(0, time.Until(c.file(reader).NextCheck))
		}),
	}
}
