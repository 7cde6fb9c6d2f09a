// Package mse has the modules mse and mse4, which say where objects are stored.
package mse

import (
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/task"
)

// Module is the module of MSE 3.
var Module = lang.Module{
	Name:    "mse",
	Meaning: "Chooses among the stores. An object whose ttl, grace and keep add up to less than shortlived stays in memory all the same.",
	Functions: []lang.Function{
		{
			Signature: "BOOL set_stores(STRING tag)",
			Steps:     task.BackendSide,
			Meaning: `Limits the object to the stores with that tag or id, or in the book with that id; "none" keeps it in memory. ` +
				"It returns whether any store matches. If none does, and no later call remedies that, the client gets a 503.",
			Bind: bindSetStores,
		},
		{
			Signature: "VOID set_weighting(ENUM {size|available|smooth} weighting)",
			Steps:     task.BackendSide,
			Meaning:   "Chooses among those stores by their size, by their free space, or by both.",
			Bind: func(call *lang.Call) lang.Expr {
				weighting := conf.StoreSelect(call.Arg("weighting").Word)
				return lang.Expr{Do: func(t *task.Task) { placement(t).Weighting = weighting }}
			},
		},
		{
			Signature: "INT server_fingerprint()",
			Meaning:   "A number that changes when a book is made anew, added or removed. It is what mse fingerprint prints in hexadecimal.",
			Bind: func(call *lang.Call) lang.Expr {
				return lang.Expr{Int: func(*task.Task) int64 { return int64(call.Engine.Fingerprint()) }}
			},
		},
		{
			Signature: "STRING get_location(ENUM {STORE|BOOK} kind)",
			Steps:     task.Hit | task.Deliver,
			Meaning:   `The id of the object's store or book, or "none" if it is in no store.`,
			Bind:      bindGetLocation,
		},
	},
}

// Module4 is the module of MSE 4.
var Module4 = lang.Module{
	Name:    "mse4",
	Meaning: "Chooses among the categories.",
	Functions: []lang.Function{{
		Signature: "BOOL set_category(STRING category)",
		Steps:     task.BackendSide,
		Meaning: "Puts the object in a category, by its dotted path. It returns whether that is a category without subcategories. " +
			"If not, and no later call remedies that, the client gets a 503.",
		Bind: bindSetCategory,
	}},
}

func placement(t *task.Task) *engine.Placement {
	return &t.Bereq.Placement
}

func bindSetStores(call *lang.Call) lang.Expr {
	tag := lang.Line(call.Arg("tag"))

	return lang.Expr{Bool: func(t *task.Task) bool {
		place := placement(t)

		// MSE 3 takes its stores in turn until the module is used.
		if place.Weighting == "" && call.Env.DefaultStoreSelect == conf.SelectRoundRobin {
			place.Weighting = conf.SelectSize
		}

		place.Stores = orImpossible(tag(t))

		return place.Stores == conf.NoStores || call.Engine.HasStores(place.Stores)
	}}
}

func bindSetCategory(call *lang.Call) lang.Expr {
	category := lang.Line(call.Arg("category"))

	return lang.Expr{Bool: func(t *task.Task) bool {
		placement(t).Category = orImpossible(category(t))

		return call.Engine.HasCategory(placement(t).Category)
	}}
}

// orImpossible keeps an empty name, which matches nothing, from passing for the default.
func orImpossible(name string) string {
	if name == "" {
		return " "
	}

	return name
}

func bindGetLocation(call *lang.Call) lang.Expr {
	wantsBook := call.Arg("kind").Word == "BOOK"

	return lang.Text(func(t *task.Task) string {
		book, store := t.Client.Location()
		if wantsBook {
			return book
		}

		return store
	})
}
