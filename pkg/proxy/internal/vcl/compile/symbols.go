package compile

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"mse/internal/suggest"
	"mse/pkg/proxy/internal/vcl/acl"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
)

// kind is what a declared name stands for, as messages call it.
type kind string

const (
	kindModule  kind = "module"
	kindBackend kind = "backend"
	kindProbe   kind = "probe"
	kindACL     kind = "ACL"
	kindSub     kind = "subroutine"
	kindObject  kind = "object"
)

// reservedNames start the names of variables, or are values.
var reservedNames = strings.Fields("req req_top bereq beresp obj resp client server local remote sess storage now true false")

// symbol is a name that the program declares. Its kind says which of the last fields is set.
type symbol struct {
	name syntax.Name
	kind kind
	used bool

	value  lang.Expr // of a backend or an ACL
	module *lang.Module
	probe  *syntax.Definition
	sub    *sub
	object *object
}

// object is the result of a new statement.
type object struct {
	lang.Object
	made bool // the statement has run
}

// key keeps modules apart from other names, since many programs have both "import purge" and "acl purge".
// It does the same for the default probe, whose name the default backend often has too.
// Names match in any case.
func (k kind) key(name string) string {
	name = strings.ToLower(name)

	if k == kindModule || k == kindProbe && name == "default" {
		return string(k) + " " + name
	}

	return name
}

// declare adds a name. After a fault it returns a symbol that nothing can find.
func (c *compiler) declare(name syntax.Name, what kind) *symbol {
	declared := &symbol{name: name, kind: what}

	switch earlier := c.symbols[what.key(name.Text)]; {
	case earlier != nil && earlier.name.Source == nil:
		c.errorf(name, "%q is already the id of a backend in the configuration", name.Text)
	case earlier != nil:
		c.errorf(name, "%q is already the name of the %s at %s", name.Text, earlier.kind, earlier.name.Position)
	case strings.Contains(name.Text, "."):
		c.errorf(name, "the name of this %s cannot have a dot", what)
	case slices.Contains(reservedNames, strings.ToLower(name.Text)):
		c.errorf(name, "%q is a reserved word; give this %s another name", name.Text, what)
	default:
		c.symbols[what.key(name.Text)] = declared
	}

	return declared
}

// find returns the symbol of that kind, or nil. It counts the symbol as used.
func (c *compiler) find(name string, what kind) *symbol {
	found := c.symbols[what.key(name)]
	if found == nil || found.kind != what {
		return nil
	}

	found.used = true

	return found
}

// require is find with a fault for a name that is missing.
func (c *compiler) require(name syntax.Name, what kind) *symbol {
	found := c.find(name.Text, what)
	if found == nil {
		c.errorf(name, "there is no %s %q%s", what, name.Text, suggest.DidYouMean(name.Text, c.names(what)))
	}

	return found
}

func (c *compiler) names(kinds ...kind) []string {
	var names []string

	for _, declared := range c.symbols {
		if slices.Contains(kinds, declared.kind) {
			names = append(names, declared.name.Text)
		}
	}

	slices.Sort(names)

	return names
}

func (c *compiler) declareModules() {
	var names []string
	for _, module := range c.input.Modules {
		names = append(names, module.Name)
	}

	for _, imported := range c.input.File.Imports {
		index := slices.Index(names, imported.Module.Text)
		if index < 0 {
			c.errorf(imported.Module, "the module %q is not supported; there are %s", imported.Module.Text, strings.Join(names, ", "))
			continue
		}

		// Each of several included files may import what it needs.
		module := &c.input.Modules[index]
		if earlier := c.find(imported.Alias.Text, kindModule); earlier == nil || earlier.module != module {
			c.declare(imported.Alias, kindModule).module = module
		}
	}
}

func (c *compiler) declareACLs() {
	for _, declared := range c.input.File.ACLs {
		list := new(acl.List)
		c.declare(declared.Name, kindACL).value = lang.Expr{Type: lang.ACL, ACL: list}

		for _, flag := range declared.Flags {
			if !slices.Contains([]string{"log", "table", "pedantic"}, flag.Text[1:]) {
				c.errorf(flag, "the flags of an ACL are log, table and pedantic")
			} else if flag.Text == "+log" {
				c.warnf(flag, "+log has no effect: matches of an ACL are not logged")
			}
		}

		for _, entry := range declared.Entries {
			err := list.Add(entry.Address, !entry.Negated, c.program.Resolve)

			switch unknown := errors.Is(err, acl.ErrUnknownHost); {
			case unknown && entry.Optional:
				c.warnf(entry, "%q is left out of the ACL: %v", entry.Address, err)
			case unknown:
				c.errorf(entry, "%q: %v; an entry in parentheses may be missing", entry.Address, err)
			case err != nil:
				c.errorf(entry, "%q: %v", entry.Address, err)
			}
		}
	}
}

// declareObjects finds the new statements, since a subroutine may use an object that is made further down.
func (c *compiler) declareObjects(body []syntax.Statement) {
	for _, statement := range body {
		switch statement := statement.(type) {
		case *syntax.Block:
			c.declareObjects(statement.Body)
		case *syntax.If:
			for _, branch := range statement.Branches {
				c.declareObjects(branch.Body)
			}

			c.declareObjects(statement.Else)
		case *syntax.New:
			c.declare(statement.Object, kindObject).object = c.instantiate(statement)
		}
	}
}

// instantiate returns nil after a fault.
func (c *compiler) instantiate(statement *syntax.New) *object {
	name := statement.Constructor.Name
	prefix, className, _ := strings.Cut(name.Text, ".")

	module := c.find(prefix, kindModule)
	if module == nil {
		c.refuseUnknown(name)
		return nil
	}

	var names []string

	for _, class := range module.module.Classes {
		made := class(statement.Object.Text)

		if names = append(names, made.Constructor.Parse().Name); names[len(names)-1] == className {
			return &object{Object: made}
		}
	}

	c.errorf(name, "the module %s has no class %q%s", prefix, className, suggest.DidYouMean(className, names))

	return nil
}

func (c *compiler) warnOfUnused() {
	for _, key := range slices.Sorted(maps.Keys(c.symbols)) {
		if declared := c.symbols[key]; !declared.used && declared.kind != kindModule && declared.kind != kindObject {
			c.warnf(declared.name, "the %s %s is never used", declared.kind, declared.name.Text)
		}
	}
}
