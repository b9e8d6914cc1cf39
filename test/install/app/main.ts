import { strictEqual } from 'node:assert';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { AppModule } from './app.js';
import { exercise, EXPECTED } from './exercise.js';

const options = { logger: false as const, abortOnError: false, forceCloseConnections: true };

void NestFactory.create(AppModule, new ExpressAdapter(), { ...options, preview: true })
  .then(() => NestFactory.create(AppModule, new ExpressAdapter(), options))
  .then(exercise)
  .then((answers) => strictEqual(answers, EXPECTED));
