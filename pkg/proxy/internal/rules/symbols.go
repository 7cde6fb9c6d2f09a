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

// form is how a symbol is written.
type form int

const (
	variable     form = iota // req.path
	call                     // mse.server_fingerprint()
	callWithText             // req.header("Accept")
)

func (f form) suffix() string {
	return [...]string{variable: "", call: "()", callWithText: `("...")`}[f]
}

// getter computes a symbol. The argument is "" unless its form has one.
type getter[T any] = func(c *Context, argument string) T

// symbol is a variable or function that expressions can use.
type symbol struct {
	form  form
	phase conf.Phase // the only phase that has it; "" for all

	get      any                // a getter of string, int, bool, time.Duration or time.Time
	boxed    getter[any]        // get, for expr's virtual machine
	result   any                // the zero value of get's result type
	validate func(string) error // checks a literal argument at load; may be nil
}

func newSymbol[T any](form form, get getter[T]) symbol {
	return symbol{form: form, get: get, result: *new(T), boxed: func(c *Context, argument string) any { return get(c, argument) }}
}

func value[T any](get func(*Context) T) symbol {
	return newSymbol(variable, func(c *Context, _ string) T { return get(c) })
}

func method[T any](get func(*Context) T) symbol {
	return newSymbol(call, func(c *Context, _ string) T { return get(c) })
}

func lookup[T any](get getter[T]) symbol {
	return newSymbol(callWithText, get)
}

func (t symbol) checkedBy(validate func(string) error) symbol {
	t.validate = validate
	return t
}

// symbolTable holds symbols by their dotted names.
type symbolTable map[string]symbol

func newSymbolTable(settings []conf.File, readers *files.Set, storage Storage) symbolTable {
	v := symbolTable{}
	v.add("", requestSymbols())
	v.add("", storageSymbols(storage))
	v.add(conf.OnResponse, backendResponseSymbols())
	v.add(conf.OnDeliver, deliverySymbols())
	v.add(conf.OnError, symbolTable{
		"err.status":  value(func(c *Context) int { return c.response.status }),
		"err.message": value(func(c *Context) string { return c.Synthetic.Cause.Error() }),
	})

	for _, file := range settings {
		v.add("", fileSymbols("files."+file.ID+".", readers.Get(file.ID)))
	}

	return v
}

func (v symbolTable) add(phase conf.Phase, symbols symbolTable) {
	for name, symbol := range symbols {
		symbol.phase = phase
		v[name] = symbol
	}
}

func storageSymbols(storage Storage) symbolTable {
	return symbolTable{
		"mse.has_stores":         lookup(func(_ *Context, tag string) bool { return storage.HasStores(tag) }),
		"mse.server_fingerprint": method(func(c *Context) string { return c.Text.Hex(storage.Fingerprint()) }),
	}
}

func fileSymbols(prefix string, reader *files.Reader) symbolTable {
	content := method(func(c *Context) string { return c.usableFile(reader).Content })

	return symbolTable{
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
