mod corpus;
mod forms;
