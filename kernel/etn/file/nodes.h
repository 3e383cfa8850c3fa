// The `node` lines of a model file.
#pragma once

#include "etn/file/arrays.h"
#include "etn/file/text.h"
#include "etn/model.h"

namespace etn {

// Reads what follows the word `node`, declares the node's arrays, and appends it to the model.
void read_node(TextReader& text, ArrayReader& arrays, Model& model);

}  // namespace etn
