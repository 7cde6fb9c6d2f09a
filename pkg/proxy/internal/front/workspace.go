package front

import (
	"net/http"
	"strings"
	"sync"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/counter"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

const (
	inputSize = 4 << 10

	// Buffers that an unusual request grew beyond these sizes do not return to the pool.
	maxPooledOutput = 32 << 10
	maxPooledFields = 128
)

// workspace is the memory that a connection needs while it has a request. Workspaces are pooled.
type workspace struct {
	input      []byte
	start, end int  // input[start:end] has arrived and not been used
	scanned    int  // bytes after start that were searched for the end of a head in vain
	lines      int  // lines in the scanned bytes
	skipped    int  // bytes of empty lines before the head
	timed      bool // the header timeout has been started

	budget     *budget.Budget // the budget that was charged for the request; nil if none was yet
	stripe     counter.Stripe
	headMemory budget.Claim

	request   message.Request
	responder narrowResponder
}

var workspaces = sync.Pool{New: func() any {
	return &workspace{input: make([]byte, inputSize), stripe: counter.NewStripe()}
}}

// space returns room for more input. It may move the buffered input, which invalidates strings that point
// into it.
func (c *connection) space() []byte {
	if c.work == nil {
		c.work = workspaces.Get().(*workspace)
	}

	w := c.work
	if w.start > 0 {
		w.end = copy(w.input, w.input[w.start:w.end])
		w.start = 0
	}

	// Only a head can fill the buffer, and nextHead bounds that.
	if w.end == len(w.input) {
		w.input = append(w.input, make([]byte, len(w.input))...)
	}

	return w.input[w.end:]
}

// buffer adds input that was read elsewhere.
func (c *connection) buffer(input []byte) {
	for len(input) > 0 {
		n := copy(c.space(), input)
		c.work.end += n
		input = input[n:]
	}
}

// releaseWorkspace returns the workspace to the pool, unless it holds input.
func (c *connection) releaseWorkspace() {
	w := c.work
	if w == nil || !w.isEmpty() {
		return
	}

	c.work = nil
	w.consume(0)
	w.releaseMemory()

	if len(w.input) == inputSize && cap(w.request.Header) <= maxPooledFields {
		workspaces.Put(w)
	}
}

// claimMemory claims memory for the current request. head is "" if the head is still incomplete.
func (w *workspace) claimMemory(from *budget.Budget, head string) bool {
	if w.budget == nil {
		if !from.BeginRequest(w.stripe) {
			return false
		}

		w.budget, w.headMemory = from, from.NewClaim()
	}

	if head != "" {
		return w.headMemory.CoverHead(len(head), w.lines)
	}

	// An incomplete head can hold memory for long, so it is refused early.
	return from.Admits(budget.Lasting) && w.headMemory.CoverHead(w.end-w.start, w.lines)
}

func (w *workspace) releaseMemory() {
	w.headMemory.Release()
	w.budget.EndRequest(w.stripe)
	w.budget = nil
}

func (w *workspace) isEmpty() bool {
	return w.start == w.end
}

func (w *workspace) consume(n int) {
	w.start += n
	w.scanned = 0
	w.lines = 0
	w.skipped = 0
	w.timed = false
}

// nextHead returns the first buffered request head, including its empty line. It returns "" if the head is
// incomplete, and a status if the request must be refused.
func (w *workspace) nextHead(limit int) (head string, refusal int) {
	// Empty lines may come before a request (RFC 9112, 2.2).
	for !w.isEmpty() && (w.input[w.start] == '\r' || w.input[w.start] == '\n') {
		w.start++
		w.skipped++
	}

	input := message.View(w.input[w.start:w.end])
	if w.skipped > limit || input != "" && !httpguts.IsTokenRune(rune(input[0])) {
		return "", http.StatusBadRequest
	}

	for {
		length := strings.IndexByte(input[w.scanned:], '\n') + 1
		end := w.scanned + length

		switch line := input[w.scanned:end]; {
		case end > limit || (length == 0 && len(input) >= limit):
			if w.scanned == 0 {
				return "", http.StatusRequestURITooLong
			}

			return "", http.StatusRequestHeaderFieldsTooLarge
		case length == 0:
			return "", 0
		case line == "\r\n" || line == "\n":
			return input[:end], 0
		case w.lines > maxFields:
			return "", http.StatusRequestHeaderFieldsTooLarge
		case w.scanned == 0 && !strings.Contains(line[max(0, length-len(" HTTP/1.1\r\n")):], " HTTP/"):
			return "", http.StatusBadRequest
		}

		w.scanned = end
		w.lines++
	}
}
