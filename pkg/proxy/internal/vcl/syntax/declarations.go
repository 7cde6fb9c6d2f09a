package syntax

import (
	"strings"

	"mse/internal/suggest"
)

var declarationWords = []string{"sub", "backend", "probe", "acl", "import", "include", "vcl"}

func (p *parser) file() *File {
	file := &File{Start: p.token.Position}

	if !p.token.is("vcl") {
		p.fail(p.token.Errorf(`a program starts with "vcl 4.1;" or "vcl 4.0;"`))
	}

	for p.token.kind != tokenEnd {
		p.declaration(file)
	}

	return file
}

func (p *parser) declaration(file *File) {
	switch word := p.name("sub, backend, probe, acl, import or include"); word.Text {
	case "vcl":
		p.version()
	case "import":
		file.Imports = append(file.Imports, p.importedModule())
	case "backend":
		file.Backends = append(file.Backends, p.backend())
	case "probe":
		file.Probes = append(file.Probes, p.definition(p.name("the name of the probe")))
	case "acl":
		file.ACLs = append(file.ACLs, p.acl())
	case "sub":
		file.Subs = append(file.Subs, Sub{p.name("the name of the subroutine"), p.block()})
	case "director":
		p.fail(word.Errorf("director is from Varnish 3; import the directors module instead"))
	default:
		p.fail(word.Errorf("%q cannot stand outside a subroutine%s", word.Text, suggest.DidYouMean(word.Text, declarationWords)))
	}
}

func (p *parser) version() {
	switch number := p.take(tokenNumber, "4.1 or 4.0"); {
	case p.err != nil:
	case number.text == "4.0":
		number.Source.Version = Version40
	case number.text == "4.1":
		number.Source.Version = Version41
	default:
		p.fail(number.Errorf("VCL %s is not supported; the versions are 4.1 and 4.0", number.text))
	}

	p.expect(";")
}

func (p *parser) importedModule() Import {
	module := p.name("the name of a module")
	imported := Import{Module: module, Alias: module}

	if p.accept("as") {
		imported.Alias = p.name("a name for the module")
	}

	// All modules are built in, so the path of a library says nothing.
	if p.accept("from") {
		p.take(tokenString, "a path in quotes")
	}

	p.expect(";")

	return imported
}

func (p *parser) backend() Definition {
	name := p.name("the name of the backend")

	if p.accept("none") || p.accept("None") {
		p.expect(";")
		return Definition{Name: name, None: true}
	}

	return p.definition(name)
}

func (p *parser) definition(name Name) Definition {
	defined := Definition{Name: name}
	p.braces(func() { defined.Attributes = append(defined.Attributes, p.attribute()) })

	return defined
}

func (p *parser) attribute() Attribute {
	if !p.accept(".") {
		p.failExpecting(`an attribute such as .host, or "}"`)
	}

	attribute := Attribute{Name: p.name("the name of an attribute")}
	p.expect("=")

	if p.token.is("{") {
		nested := p.definition(attribute.Name)
		attribute.Nested = &nested
		p.accept(";")

		return attribute
	}

	attribute.Values = []Expr{p.operand()}
	for p.token.kind == tokenString {
		attribute.Values = append(attribute.Values, p.operand())
	}

	p.expect(";")

	return attribute
}

func (p *parser) acl() ACL {
	acl := ACL{Name: p.name("the name of the ACL")}

	for p.token.is("+") || p.token.is("-") {
		sign := p.advance()
		acl.Flags = append(acl.Flags, Name{sign.Position, sign.text + p.name("a flag").Text})
	}

	p.braces(func() { acl.Entries = append(acl.Entries, p.aclEntry()) })

	return acl
}

func (p *parser) aclEntry() ACLEntry {
	entry := ACLEntry{Negated: p.accept("!"), Optional: p.accept("(")}
	entry.Negated = entry.Negated || p.accept("!")

	address := p.take(tokenString, `an address in quotes, or "}"`)
	entry.Position, entry.Address = address.Position, address.text

	if p.accept("/") {
		if strings.Contains(entry.Address, "/") {
			p.fail(entry.Errorf("this address has two masks"))
		}

		entry.Address += "/" + p.take(tokenNumber, "the length of the mask").text
	}

	if entry.Optional {
		p.expect(")")
	}

	p.expect(";")

	return entry
}
