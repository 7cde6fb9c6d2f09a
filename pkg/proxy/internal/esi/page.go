// Package esi assembles pages from Edge Side Includes. It knows the elements that a cache
// needs: include, remove and the two kinds of comment. It owns a page's template while the
// page is sent, and gets the fragments from an Includer.
package esi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/coding"
	"mse/pkg/proxy/internal/delivery"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/meta"
	"mse/pkg/proxy/internal/semantics"
)

// Includer is the cache, as a page sees it.
type Includer interface {
	// Include answers a GET for a URL that is relative to the page.
	Include(source string, responder message.Responder) error

	// IncludeFailed is told of an include that the page goes without. An optional one has onerror="continue".
	IncludeFailed(err error, optional bool)

	// BadMarkup is told of a tag that is left out because it is malformed.
	BadMarkup(err error)
}

// Page is a reply whose ESI tags are carried out as it is sent.
type Page struct {
	Includer Includer
	MaxSize  int64 // of the template

	template string
	packed   bool // it is sent in gzip
	claim    budget.Claim
}

// Load reads the reply's body as the template, and makes the page the reply's Generator.
// The caller must call Release, also after an error.
func (p *Page) Load(ctx context.Context, request *message.Request, reply *delivery.Reply, text *message.Arena) (err error) {
	p.claim = request.Budget.NewClaim()

	if request.Method != http.MethodHead {
		if p.template, err = readTemplate(ctx, reply, p.MaxSize, &p.claim); err != nil {
			return err
		}
	}

	// The head leaves before the fragments are known, and any of them may be one user's.
	if request.Method == http.MethodHead || hasIncludes(p.template) {
		semantics.MakePrivate(&reply.Header, text)
	}

	if isGzipped(reply) {
		reply.VaryByCoding()
		p.packed = semantics.AcceptsGzip(request.Header) && p.claim.Add(budget.Lasting, coding.PackerMemory)
	}

	// The template's validators say nothing of what it includes.
	reply.Header.Delete("ETag", "Last-Modified", "Accept-Ranges", "Content-Encoding")
	semantics.DeleteDigests(&reply.Header)

	if p.packed {
		reply.Header.Add("Content-Encoding", "gzip")
	}

	reply.Generator = p

	return nil
}

func isGzipped(reply *delivery.Reply) bool {
	return reply.Traits.Has(meta.Gzipped) || semantics.IsGzipped(reply.Header)
}

// Generate writes the page. It fails if the output does, or if a fragment breaks off.
func (p *Page) Generate(output io.Writer) error {
	if p.packed {
		return coding.Pack(output, func(packer coding.Packer) error { return p.assemble(packer) })
	}

	return p.assemble(output)
}

func (p *Page) assemble(output io.Writer) (err error) {
	for part := range Parse(p.template) {
		switch {
		case part.Fault != "":
			p.Includer.BadMarkup(errors.New(part.Fault))
		case part.Source != "":
			err = p.include(output, part)
		default:
			_, err = output.Write(message.Bytes(part.Text))
		}

		if err != nil {
			return err
		}
	}

	return nil
}

// include leaves out a fragment that fails, unless some of it has been written.
func (p *Page) include(output io.Writer, part Part) error {
	var err error

	for _, source := range [...]string{part.Source, part.Alternative} {
		if source == "" {
			break
		}

		receiver := &fragment{output: output}
		if err = receiver.outcome(p.Includer.Include(source, receiver)); err == nil || receiver.started {
			return err
		}
	}

	p.Includer.IncludeFailed(fmt.Errorf("%s: %w", part.Source, err), part.Optional)

	return nil
}

// Release gives back the page's memory.
func (p *Page) Release() {
	p.claim.Release()
}
