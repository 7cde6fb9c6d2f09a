package cache

import (
	"errors"

	"mse/internal/observe"
	"mse/pkg/proxy/internal/esi"
	"mse/pkg/proxy/internal/message"
)

// assembly is a transaction's place in an ESI page.
type assembly struct {
	includes *int   // how many the whole page has had
	backend  string // the backend that an include named by its host, if any
}

// includer is the esi.Includer of a page. Each include is a transaction of its own.
type includer struct {
	page *transaction
}

// loadPage reads the reply as an ESI template.
func (t *transaction) loadPage() error {
	if t.assembly == nil {
		t.assembly = &assembly{includes: new(int)}
	}

	// The includes may need the connection that the template came on.
	if t.origin != nil {
		defer t.origin.Close()
	}

	t.page = &esi.Page{Includer: includer{t}, MaxSize: t.config.ESIMaxSize}

	return t.page.Load(t.ctx, t.Request, &t.Reply, &t.Text)
}

func (i includer) Include(source string, responder message.Responder) error {
	page := i.page

	request, place, err := i.admit(source)
	if err != nil {
		return err
	}

	t := page.cache.newTransaction(page.ctx, page.config, request, responder)
	defer t.release()

	t.assembly = &place
	t.IncludeIn(&page.Client)

	// A client that named that host would reach another backend, so the keys must differ.
	if place.backend != "" {
		t.Backend, t.Key = place.backend, place.backend+" "+request.URL()
	}

	t.watchFor(&page.query, observe.Include)
	t.run()
	t.endWatch()
	t.cache.monitor.countOutcome(t.Outcome, t.stripe)

	return t.err
}

// admit checks the limits of a page. An include may name the page's own host, or a backend's.
func (i includer) admit(source string) (*message.Request, assembly, error) {
	page, place := i.page, *i.page.assembly

	switch *place.includes++; {
	case page.ESILevel >= page.config.ESIMaxDepth:
		return nil, place, errors.New("it is nested deeper than esi_max_depth")
	case *place.includes > page.config.ESIMaxIncludes:
		return nil, place, errors.New("the page has more than esi_max_includes")
	}

	page.Sanitise()

	base := *page.Request
	if page.IncludeFields != nil {
		base.Header = *page.IncludeFields
	}

	request, err := esi.FragmentRequest(&base, source)
	if err != nil || request.Host == base.Host || page.config.IncludesAnyHost {
		return request, place, err
	}

	var known bool
	if place.backend, known = page.config.Backends.WithHost(request.Host); !known {
		return nil, place, errors.New("its host is neither the page's nor a backend's")
	}

	return request, place, nil
}

func (i includer) IncludeFailed(err error, optional bool) {
	i.page.cache.monitor.ESIErrors.Add(1)

	if !optional {
		i.page.warn("ESI include left out", err)
	}
}

func (i includer) BadMarkup(err error) {
	i.page.warn("bad ESI markup left out", err)
}
