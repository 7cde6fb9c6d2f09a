package rules

import (
	"time"

	"mse/pkg/proxy/internal/policy"
	"mse/pkg/proxy/internal/transcript"
)

// CompileFilter compiles the condition of mse ctl log --when, which judges finished transactions. The
// condition sees the request as it arrived, the response as it was sent, and the last fetch. The
// returned function is for one goroutine.
func CompileFilter(source string) (func(*transcript.Transcript) (bool, error), error) {
	var subject *transcript.Transcript

	symbols := transcriptSymbols(func() *transcript.Transcript { return subject })
	symbols.add("", requestSymbols())

	c := &compiler{symbols: symbols, functions: symbols.functions(), used: map[string]bool{}}

	holds, err := c.condition(source)
	if err != nil {
		return nil, err
	}

	context := &Context{Client: new(policy.Client)}

	return func(t *transcript.Transcript) (bool, error) {
		context.Reset(t.Request)
		subject, context.ESILevel, context.failure = t, t.ESILevel, nil

		selected := holds(context)

		return selected, context.failure
	}, nil
}

func transcriptSymbols(subject func() *transcript.Transcript) symbolTable {
	// Without a fetch, the status is 0 and the texts are empty.
	lastFetch := func() (last transcript.Fetch) {
		if fetches := subject().Fetches; len(fetches) > 0 {
			last = fetches[len(fetches)-1]
		}

		return last
	}

	header := func(c *Context, response transcript.Response, name string) string {
		if c.response.size, c.response.header = response.Length, &response.Header; response.Status == 0 {
			return ""
		}

		return responseHeader(c, name)
	}

	return symbolTable{
		"req.kind":        value(func(*Context) string { return string(subject().Kind) }),
		"resp.status":     value(func(*Context) int { return subject().Response.Status }),
		"resp.size":       value(func(*Context) int { return int(subject().Response.Length) }),
		"resp.cache":      value(func(*Context) string { return subject().Outcome }),
		"resp.not_stored": value(func(*Context) string { return subject().NotStored.String() }),
		"resp.duration":   value(func(*Context) time.Duration { return subject().Duration }),
		"resp.header":     lookup(func(c *Context, name string) string { return header(c, subject().Response, name) }),
		"beresp.status":   value(func(*Context) int { return lastFetch().Response.Status }),
		"beresp.size":     value(func(*Context) int { return int(lastFetch().Response.Length) }),
		"beresp.backend":  value(func(*Context) string { return lastFetch().Backend }),
		"beresp.header":   lookup(func(c *Context, name string) string { return header(c, lastFetch().Response, name) }),
	}
}
